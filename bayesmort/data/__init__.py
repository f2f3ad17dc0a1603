"""The panel and what describes it: periods, ages, population, covariates."""
