"""The catalogue's list, and the loading of what is on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name

from scanlab.errors import InputError, suggest
from scanlab.maps.catalogue import benchmark, downloads
from scanlab.maps.catalogue.downloads import Download
from scanlab.maps.reading import Reading
from scanlab.maps.regions import Regions


@dataclass(frozen=True)
class Entry:
    loader: str  # named, not imported: loaders need heavy libraries
    summary: str
    source: str
    files: tuple[Download, ...] = ()  # the loader's arguments


_GAZETTEER = "1990 US Census Gazetteer, from github.com/fcurella/python_zipcodes."

CATALOGUE = {
    "grid": Entry(
        "scanlab.maps.catalogue.grid:grid",
        "30 × 30 equally populous squares on the unit square",
        "Generated.",
    ),
    "tokyo": Entry(
        "scanlab.maps.catalogue.tokyo:tokyo",
        "103 municipalities of Tokyo and Kanagawa, deaths at ages 25 to 64 in 1990; km",
        "Nakaya, Fotheringham, Brunsdon & Charlton (2005), Statistics in Medicine 24:2695–2717; "
        "distributed with libpysal.",
    ),
    "northeast": Entry(
        "scanlab.maps.catalogue.northeast:northeast",
        "245 counties of the north-eastern US, breast cancer deaths 1988–1992; units unknown",
        "Kulldorff, Feuer, Miller & Freedman (1997), American Journal of Epidemiology "
        "146:161–170; packaged by Joshua French at github.com/jfrench/neastbenchmark.",
        (downloads.NORTHEAST_COUNTIES, downloads.NORTHEAST_ADJACENCY),
    ),
    "new-york": Entry(
        "scanlab.maps.catalogue.new_york:new_york",
        "789 census areas of upstate New York, leukaemia cases 1978–1982; km",
        "Waller, Turnbull, Clark & Nasca (1994), in Case Studies in Biometry; "
        "from github.com/sergioventurini/XOMultinom.",
        (downloads.LEUKAEMIA,),
    ),
    "wisconsin": Entry(
        "scanlab.maps.catalogue.zip_codes:wisconsin",
        "716 ZIP code areas of Wisconsin; km",
        _GAZETTEER,
        (downloads.ZIP_CODES,),
    ),
    "us-zip3": Entry(
        "scanlab.maps.catalogue.zip_codes:us_zip3",
        "881 three-digit ZIP code areas of the US; km",
        _GAZETTEER,
        (downloads.ZIP_CODES,),
    ),
    "us-zip5": Entry(
        "scanlab.maps.catalogue.zip_codes:us_zip5",
        "29,467 five-digit ZIP code areas of the US; km",
        _GAZETTEER,
        (downloads.ZIP_CODES,),
    ),
}


def _entry(name: str) -> Entry:
    if name not in CATALOGUE:
        raise InputError(f"{name!r} is not a catalogue map. {suggest(name, CATALOGUE)}")
    return CATALOGUE[name]


def load(name: str, **options: int) -> Regions:
    entry = _entry(name)
    paths = [downloads.obtain(file) for file in entry.files]
    map: Regions = resolve_name(entry.loader)(*paths, **options)
    return replace(map, name=name, source=entry.source, reading=Reading())


def _files(name: str) -> Sequence[Download]:
    sets = benchmark.names() if name == "benchmark" else [*filter(None, [benchmark.named(name)])]
    if not sets:
        return _entry(name).files
    return [*CATALOGUE["northeast"].files, *(f for each in sets for f in benchmark.files(each))]


def fetch(names: Iterable[str], folder: Path | None) -> list[Path]:
    """Make the files of these maps or data sets available offline: in the cache, or in a folder."""
    files = {file.url: file for name in names for file in _files(name)}.values()
    return [downloads.save(file, folder) if folder else downloads.obtain(file) for file in files]
