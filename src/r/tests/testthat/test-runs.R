test_that("a frame gives a policy interval and a trace plot", {
  expect_equal(colMeans(draws(fit)[1:2]), coef(fit), tolerance = 1e-12)
  expect_equal(unname(confint(fit)), unname(as.matrix(summary(fit)[c("q5", "q95")])))
  expect_equal(posterior::rhat(posterior::extract_variable_matrix(posterior::as_draws(fit), "wear_cost")), summary(fit)$rhat[2])
  expect_message(effects <- policy(fit, "quarter_off", draws = 50), "Simulating")
  effect <- effects[effects$measure == "replace" & effects$arm == "effect", ]
  expect_true(0 < effect$q5 && effect$q5 < effect$q95)
  expect_equal(with(policy_draws(fit, "quarter_off"), mean(effect[measure == "replace"])), effect$mean)
  file <- withr::local_tempfile()
  withr::with_pdf(file, plot(fit))
  expect_gt(file.size(file), 20000)
})

test_that("a saved run opens and shows", {
  expect_equal(coef(open_run(fit$folder)), coef(fit))
  expect_output(print(fit), "wear_cost")
  expect_match(knitr::knit_print(fit), "|wear_cost", fixed = TRUE)
  withr::local_options(browser = message)
  expect_message(open_report(fit), "report.html")
})

test_that("every command has its function", {
  withr::local_dir(withr::local_tempdir())
  expect_equal(check_model(bus, frame)$rows, nrow(frame))
  expect_equal(solve_model(bus, where = "mileage < 3", set = c(replacement_cost = 0, wear_cost = 0))$p_keep, rep(0.5, 3))
  mode <- optimize_model(bus, mle = TRUE)
  expect_equal(loglik(bus, set = setNames(mode$estimate, row.names(mode)))$loglik, attr(mode, "json")$loglik)
  expect_true(audit(fit, draws = 3)$passed)
  expect_lt(evidence(fit)$log_marginal_likelihood, attr(mode, "json")$loglik)
  expect_equal(summarize_chains(file.path(fit$folder, sprintf("chain-%d.csv", 1:4)))$mean, summary(fit)$mean)
  expect_true(file.exists(report(fit)))
  expect_equal(dim(simulate_panel(fit, people = 3, periods = 4, seed = 1)), c(12, 4))
  expect_equal(unique(policy(bus, sweep = "replacement_cost=4:14:3")$value), c(4, 9, 14))
  expect_equal(names(policy(bus, change = c(subsidy = 1), from = 2, periods = 3, by = "mileage"))[2], "mileage")
  expect_equal(moments(c(readLines(bus), "[moments.m]", "mean = 'mileage'"), frame)$observed, mean(frame$mileage))
  expect_equal(nrow(compare(fit, estimate(bus, seed = 2, no_report = TRUE), no_report = TRUE)), 4)
  expect_warning(calibrate(bus, replications = 2, seed = 1, no_report = TRUE), "fewer than 50", class = "bayesdp_warning")
})

test_that("draws have the names of the summary", {
  withr::local_dir(withr::local_tempdir())
  new_model("static-participation")
  run <- suppressWarnings(estimate("static-participation/model.toml", seed = 1, warmup = 10, draws = 10, method = "full", no_report = TRUE))
  expect_equal(head(colMeans(draws(run)), -2), coef(run))
})

test_that("an interrupt leaves a checkpoint and no process", {
  out <- file.path(folder, "stopped")
  script <- "a <- commandArgs(TRUE); bayesdp::estimate(a[1], seed = 1, draws = 1e7, out = a[2])"
  process <- processx::process$new(file.path(R.home("bin"), "Rscript"), c("-e", script, bus, out), stderr = "|", cleanup_tree = TRUE)
  while (process$is_alive() && !any(startsWith(process$read_error_lines(), "Sampling"))) process$poll_io(200)
  process$interrupt()
  expect_match(process$read_all_error(), "--resume")
  process$wait()
  expect_true(file.exists(file.path(out, "checkpoints", "chain-1.checkpoint")))
  expect_length(process$kill_tree(), 0)
})

test_that("a missing or old tool is explained", {
  old <- withr::local_tempfile()
  withr::local_envvar(BAYES = old)
  expect_error(find_tool(), "not a program")
  writeLines(c("#!/bin/sh", "echo 0.1.0"), old)
  Sys.chmod(old, "755")
  expect_error(find_tool(), "or later")
})
