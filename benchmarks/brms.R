# The paper's model in the paper's own tool. Usage: Rscript brms.R PANEL.csv DRAWS
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(brms))
if (dir.exists("/usr/include/boost")) rstan::rstan_options(boost_lib = "/usr/include")

panel <- read.csv(arguments[1], encoding = "UTF-8")
panel <- panel[panel$month >= "2015-01" & panel$month <= "2019-12", ]
first <- as.Date(paste0(panel$month, "-01"))
days <- as.numeric(as.Date(format(first + 31, "%Y-%m-01")) - first)
year <- as.numeric(format(first, "%Y"))
season <- (as.numeric(format(first, "%j")) - 1 + days / 2) / (365 + (year %% 4 == 0))
panel <- transform(
  panel,
  cold = pmax(18 - temperature, 0), heat = pmax(temperature - 18, 0),
  trend = year + season - 2017.5, sine = sin(2 * pi * season), cosine = cos(2 * pi * season),
  log_years = log(population * days / 365.25)
)

draws <- as.integer(arguments[2])
fit <- brm(
  deaths ~ deprivation + cold + heat + trend + sine + cosine + influenza + age * sex + offset(log_years),
  data = panel, family = negbinomial(),
  prior = c(prior(normal(0, 15), class = Intercept), prior(normal(0, 5), class = b)),
  chains = 4, cores = min(4, parallel::detectCores()), warmup = draws, iter = 2 * draws, seed = 1, refresh = 0
)
parameters <- rbind(summary(fit)$fixed, summary(fit)$spec_pars)
steps <- nuts_params(fit)
cat(sprintf(
  '{"ess": %f, "rhat": %f, "divergences": %d}\n',
  min(parameters$Bulk_ESS), max(parameters$Rhat), as.integer(sum(steps$Value[steps$Parameter == "divergent__"]))
))
