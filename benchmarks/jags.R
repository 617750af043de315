# Runs model.bug on input.R, both in the working folder, and prints one line of JSON.
suppressMessages(library(rjags))
source("input.R")
seeded <- lapply(seq_len(settings$chains), function(k) c(inits, .RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
compile <- system.time(model <- jags.model("model.bug", data, seeded, settings$chains, n.adapt = 0, quiet = TRUE))
sample <- system.time({
  adapt(model, settings$burn, end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(model, watch, settings$keep * settings$thin, settings$thin, progress.bar = "none")
})
means <- colMeans(as.matrix(draws))[watch]
cat(sprintf('{"compile": %f, "sample": %f, "means": [%s]}\n', compile[3], sample[3], paste(means, collapse = ", ")))
