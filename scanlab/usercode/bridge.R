# The R end of r_process.py. Requests and replies are vectors of doubles and of text, each after
# its length. A reply that starts with -1 is an error, and its text follows.
local({
  pipes <- commandArgs(trailingOnly = TRUE)
  requests <- file(pipes[1], "rb", raw = TRUE)
  replies <- file(pipes[2], "wb", raw = TRUE)
  plugins <- list()

  numbers <- function() {
    count <- readBin(requests, "double")
    if (length(count) == 0) quit(save = "no")
    readBin(requests, "double", count)
  }

  texts <- function() {
    lapply(numbers(), function(size) {
      text <- rawToChar(readBin(requests, "raw", size))
      Encoding(text) <- "UTF-8"
      text
    })
  }

  reply <- function(values) {
    writeBin(as.double(c(length(values), values)), replies)
    flush(replies)
  }

  refuse <- function(problem) reply(c(-1, as.integer(charToRaw(enc2utf8(problem)))))

  line_of_plugin <- function(calls) {
    places <- Filter(
      function(place) identical(attr(place, "srcfile")$filename, "plugin"),
      lapply(calls, attr, "srcref")
    )
    if (length(places)) sprintf(" (line %d)", places[[length(places)]][1]) else ""
  }

  wrong <- function(...) stop(structure(list(message = sprintf(...)), class = c("wrong", "condition")))

  answering <- function(work) {
    line <- ""
    tryCatch(
      withCallingHandlers(work, error = function(error) line <<- line_of_plugin(sys.calls())),
      wrong = function(problem) refuse(problem$message),
      error = function(error) refuse(paste0("raised, in R: ", conditionMessage(error), line))
    )
  }

  shown <- function(value) substr(paste(deparse(value, nlines = 2), collapse = ""), 1, 80)

  read_map <- function() {
    map <- list(ids = unlist(texts()))
    for (name in texts()) map[[name]] <- numbers()
    map$geographic <- map$geographic == 1
    if (!is.null(map$degree)) {
      holder <- factor(rep(seq_along(map$ids), map$degree), seq_along(map$ids))
      map$neighbours <- unname(split(as.integer(map$adjoining), holder))
    }
    map[c("degree", "adjoining")] <- NULL
    map
  }

  load_plugin <- function() {
    given <- setNames(texts(), c("key", "source", "name", "options"))
    map <- read_map()
    answering({
      home <- new.env(parent = globalenv())
      eval(parse(text = given$source, srcfile = srcfilecopy("plugin", given$source)), home)
      detect <- get0(given$name, home, mode = "function", inherits = FALSE)
      if (is.null(detect)) wrong("has no function '%s'.", given$name)
      options <- eval(parse(text = given$options, encoding = "UTF-8"))
      if ("rng" %in% names(formals(detect))) options["rng"] <- list(NULL)
      call <- as.call(c(list(as.name(given$name), quote(map), quote(counts)), options))
      tryCatch(match.call(detect, call), error = function(error) {
        wrong("cannot be called with (map, counts) and its options: %s.", conditionMessage(error))
      })
      call[[1]] <- detect
      plugins[[given$key]] <<- list(map = map, call = call)
      reply(0)
    })
  }

  indices_of <- function(regions, ids) {
    if (is.list(regions)) regions <- unlist(regions)
    if (is.character(regions) || is.factor(regions)) {
      found <- match(regions, ids)
      if (anyNA(found)) {
        wrong("gave a wrong answer: region '%s' is not on the map.", regions[is.na(found)][1])
      }
      return(found)
    }
    if (length(regions) == 0) return(NULL)
    is_mask <- is.logical(regions) || length(ids) > 2
    if (length(regions) == length(ids) && is_mask && all(regions %in% 0:1)) return(which(regions == 1))
    if (!is.numeric(regions) || !all(regions %in% seq_along(ids))) {
      wrong(
        "gave a wrong answer: regions should be ids, indices from 1 to %d, or a logical for each region, not %s.",
        length(ids), shown(regions)
      )
    }
    regions
  }

  # The statistic, the number of regions, and their indices.
  flattened <- function(cluster, ids) {
    named <- is.list(cluster) && "statistic" %in% names(cluster)
    if (named) cluster <- list(cluster[["statistic"]], cluster[[regions_name(cluster)]])
    statistic <- if (is.list(cluster) && length(cluster) == 2) cluster[[1]]
    if (length(statistic) != 1 || !(is.numeric(statistic) || is.logical(statistic))) {
      wrong("gave a wrong answer: it should be list(statistic, regions), not %s.", shown(cluster))
    }
    regions <- indices_of(cluster[[2]], ids)
    c(statistic, length(regions), regions)
  }

  regions_name <- function(cluster) {
    others <- which(names(cluster) != "statistic")
    if ("regions" %in% names(cluster) || length(others) != 1) "regions" else others
  }

  send <- function(answer, ids) {
    several <- is.list(answer) && (length(answer) == 0 || is.list(answer[[1]]))
    clusters <- if (is.null(answer) || several) answer else list(answer)
    reply(c(length(clusters), unlist(lapply(clusters, flattened, ids), use.names = FALSE)))
  }

  # One seed for each data set, or one for them all if they are a batch.
  apply_plugin <- function(batch) {
    plugin <- plugins[[texts()[[1]]]]
    seeds <- numbers()
    ids <- plugin$map$ids
    data_sets <- matrix(numbers(), nrow = length(ids))
    answer_to <- function(counts, seed) {
      set.seed(seed)
      eval(plugin$call, list(map = plugin$map, counts = counts), globalenv())
    }
    answering(if (batch) {
      answers <- answer_to(t(data_sets), seeds)
      if (!is.list(answers) || length(answers) != ncol(data_sets)) {
        wrong("gave a wrong answer: it should be a list of %d, not %s.", ncol(data_sets), shown(answers))
      }
      reply(0)
      for (answer in answers) send(answer, ids)
    } else {
      for (row in seq_along(seeds)) send(answer_to(data_sets[, row], seeds[row]), ids)
    })
  }

  repeat {
    switch(texts()[[1]], load = load_plugin(), each = apply_plugin(FALSE), batch = apply_plugin(TRUE))
  }
})
