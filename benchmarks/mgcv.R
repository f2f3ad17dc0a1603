# A negative-binomial GAM with a trend and a cyclic season for each stratum, in the style of WHO's.
# Usage: Rscript mgcv.R FOLD.csv DRAWS.csv spline|line. Prints the seconds for fitting and drawing.
suppressMessages(library(mgcv))
given <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(given[1], stringsAsFactors = TRUE)
past <- subset(cells, training == 1 & !is.na(deaths))
ahead <- subset(cells, training == 0 & !is.na(deaths))
# WHO first drew a thin-plate spline through whole years, and later a straight line.
trend <- c(spline = "s(whole_year, by = stratum, k = 5)", line = "stratum:year")[[given[3]]]
terms <- c("stratum", trend, "s(season, by = stratum, bs = 'cc')", "offset(log(population))")
set.seed(1)
seconds <- system.time({
  fit <- bam(
    reformulate(terms, "deaths"),
    family = nb(), data = past, knots = list(season = c(0, 1)), discrete = TRUE
  )
  design <- predict(fit, ahead, type = "lpmatrix", discrete = FALSE)
  means <- exp(design %*% t(rmvn(1000, coef(fit), vcov(fit)))) * ahead$population
  counts <- matrix(rnbinom(length(means), size = fit$family$getTheta(TRUE), mu = means), nrow(means))
})[["elapsed"]]
write.csv(rowsum(counts, ahead$step), given[2], row.names = FALSE)
cat(seconds)
