# A negative-binomial GAM with a trend and a cyclic season for each stratum, in the style of WHO's.
# Usage: Rscript mgcv.R FOLD.csv DRAWS.csv. Prints the seconds that fitting and drawing took.
suppressMessages(library(mgcv))
files <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(files[1], stringsAsFactors = TRUE)
past <- subset(cells, training == 1 & !is.na(deaths))
ahead <- subset(cells, training == 0 & !is.na(deaths))
set.seed(1)
seconds <- system.time({
  fit <- bam(
    deaths ~ stratum + stratum:year + s(season, by = stratum, bs = "cc") + offset(log(population)),
    family = nb(), data = past, knots = list(season = c(0, 1)), discrete = TRUE
  )
  design <- predict(fit, ahead, type = "lpmatrix", discrete = FALSE)
  means <- exp(design %*% t(rmvn(1000, coef(fit), vcov(fit)))) * ahead$population
  counts <- matrix(rnbinom(length(means), size = fit$family$getTheta(TRUE), mu = means), nrow(means))
})[["elapsed"]]
write.csv(rowsum(counts, ahead$step), files[2], row.names = FALSE)
cat(seconds)
