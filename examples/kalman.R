# A Kalman filter in base R, for a linear scenario's trials.
#
#   filterbench trials scenario=linear runs=5 out=trials
#   Rscript kalman.R trials estimates.csv
#   filterbench -m scenario=linear runs=5 filter=external,enkf filter.file=estimates.csv

paths <- commandArgs(trailingOnly = TRUE)
table_of <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")))
numbers <- function(table, name) as.matrix(table[startsWith(names(table), paste0(name, "_"))])
matrix_of <- function(name) numbers(table_of(name), name)

A <- matrix_of("transition"); a <- c(matrix_of("transition_offset")); Q <- matrix_of("model_noise")
H <- matrix_of("operator"); h <- c(matrix_of("operator_offset")); R <- matrix_of("reading_noise")

filtered <- function(trial) {
  x <- c(matrix_of("initial_mean")); P <- matrix_of("initial_covariance")
  readings <- numbers(trial, "reading")
  rows <- matrix(NA, nrow(trial), 2 * length(x))
  for (k in seq_len(nrow(trial))) {
    if (trial$step[k] > 0) { x <- A %*% x + a; P <- A %*% P %*% t(A) + Q }
    if (any(seen <- !is.na(readings[k, ]))) {
      G <- H[seen, , drop = FALSE]
      gain <- t(solve(G %*% P %*% t(G) + R[seen, seen], G %*% P))
      x <- x + gain %*% (readings[k, seen] - G %*% x - h[seen])
      P <- P - gain %*% G %*% P
    }
    rows[k, ] <- c(x, diag(P))
  }
  colnames(rows) <- paste0(rep(c("mean_", "variance_"), each = length(x)), seq_along(x) - 1)
  cbind(trial[c("trial", "step")], rows)
}

readings <- table_of("reading")
write.csv(do.call(rbind, lapply(split(readings, readings$trial), filtered)), paths[2], row.names = FALSE)
