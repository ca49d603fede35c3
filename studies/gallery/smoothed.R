# The peak of the kernel-smoothed excess of cases, and the regions around it.
kernel <- NULL

detect <- function(map, counts, bandwidth) {
  if (is.null(kernel)) kernel <<- exp(-as.matrix(dist(cbind(map$x, map$y)))^2 / (2 * bandwidth^2))
  expected <- sum(counts) * map$baseline / sum(map$baseline)
  z <- kernel %*% (counts - expected) / sqrt(kernel^2 %*% expected)
  list(statistic = max(z), regions = kernel[which.max(z), ] > 0.5)
}
