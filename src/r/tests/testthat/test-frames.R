test_that("doubles keep their last bit under any name", {
  withr::local_dir(withr::local_tempdir())
  name <- "pay, \"net\" (\u20ac)"
  model <- c(
    "discount = 0", "periods = [1, 1]", "parameters.level = { prior = 'normal(0, 1)', start = 0 }",
    "choices = { no.utility = 0, yes.utility = 0 }", "outcomes.pay = { value = 'level', error = 'normal(1)' }",
    sprintf("columns.pay = '(`%s` - 1) * 2^52'", name)
  )
  people <- setNames(data.frame(1:3, 1, "yes", 1 + c(1, NA, 3) * 2^-52), c("person", "period", "choice", name))
  expect_equal(loglik(model, people, gradient = TRUE)$gradient$level, 4)
  expect_length(list.files(all.files = TRUE, no.. = TRUE), 0)
})

test_that("column types do not matter", {
  expected <- loglik(bus)$loglik
  months <- seq(as.Date("2000-01-01"), by = "month", length.out = 121)[frame$month]
  expect_equal(loglik(bus, transform(frame, decision = factor(decision), mileage = factor(mileage, 89:0)))$loglik, expected)
  expect_equal(loglik(bus, transform(frame, month = months, bus = paste0("\u00e9", bus), flag = TRUE))$loglik, expected)
  frame$month <- as.POSIXct(format(months), tz = "Asia/Tokyo")
  frame$notes <- as.list(frame$bus)
  frame$both <- cbind(frame$bus, frame$bus)
  expect_equal(loglik(bus, frame)$loglik, expected)
})

test_that("a missing choice is a blank cell", {
  withr::local_dir(withr::local_tempdir())
  frame$decision[6] <- NA
  write.csv(frame, "data.csv", row.names = FALSE)
  expected <- loglik(readLines(bus))$loglik
  expect_identical(loglik(bus, frame)$loglik, expected)
  expect_identical(loglik(bus, transform(frame, decision = factor(decision)))$loglik, expected)
})

test_that("errors name the frame's own rows", {
  expect_error(loglik(bus, frame[c(121:130, 123), ]), "rows 123 and 123.1")
  expect_error(loglik(bus, frame[-1]), "^data.*bus")
  frame$decision[205] <- "sell"
  expect_error(loglik(bus, frame[-(1:120), ]), "^data, row 205: .*sell", class = "bayesdp_input_error")
  expect_error(check_model("discount = 0.9\n= 1"), "^model:2")
  expect_error(estimate(bus, sead = 1), "--sead")
})
