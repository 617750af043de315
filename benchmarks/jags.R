# Runs the model in `code`, with the variables that run_jags sets, and prints one line of JSON.
suppressMessages(library(rjags))
seeded <- lapply(seq_len(settings$chains), function(k) c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
compile <- system.time(model <- jags.model(textConnection(code), data, seeded, settings$chains, n.adapt = 0, quiet = TRUE))
sample <- system.time({
  adapt(model, settings$burn, end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(model, watch, settings$keep * settings$thin, settings$thin, progress.bar = "none")
})
means <- colMeans(as.matrix(draws))[watch]
cat(sprintf('{"compile": %f, "sample": %f, "means": [%s]}\n', compile[3], sample[3], paste(means, collapse = ", ")))
