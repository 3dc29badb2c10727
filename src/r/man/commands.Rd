\name{commands}
\alias{bayesdp}
\alias{estimate}
\alias{open_run}
\alias{policy}
\alias{new_model}
\alias{check_model}
\alias{solve_model}
\alias{loglik}
\alias{optimize_model}
\alias{simulate_panel}
\alias{moments}
\alias{calibrate}
\alias{audit}
\alias{evidence}
\alias{report}
\alias{compare}
\alias{summarize_chains}
\alias{find_tool}
\title{Run the Commands of Bayes}
\description{
Each function runs one command of the tool; \code{estimate} runs \code{bayes sample}. Progress comes as messages, and the tool's warnings as warnings.
Bad input raises an error of class \code{bayesdp_input_error}. An interrupt stops the tool at a checkpoint.

\code{find_tool} looks at the environment variable \code{BAYES}, then for a bundled copy, then on the \code{PATH}.
}
\usage{
estimate(model, data = NULL, ...)
open_run(folder)
policy(source, name = NULL, ...)
new_model(name = NULL, folder = name, ...)
check_model(model, data = NULL, ...)
solve_model(model, data = NULL, ...)
loglik(model, data = NULL, ...)
optimize_model(model, data = NULL, ...)
simulate_panel(source, data = NULL, out = NULL, ...)
moments(source, data = NULL, ...)
calibrate(model, data = NULL, ...)
audit(run, ...)
evidence(run, ...)
report(run, ...)
compare(...)
summarize_chains(files, ...)
find_tool()
}
\arguments{
\item{model}{A model file's path, or its TOML text.}
\item{data}{A data frame or a path. By default, the model's own file.}
\item{run}{A run, or its folder.}
\item{source}{A run or a model.}
\item{name}{The name of a policy, or of an example.}
\item{folder}{A run's folder, or where to copy an example.}
\item{out}{A file in which to keep the panel.}
\item{files}{Chain files, from any program.}
\item{...}{The command's options, as in \code{seed = 1}, \code{no_report = TRUE} or \code{set = c(cost = 2)}. For \code{compare}, the runs come first.}
}
\value{
\code{estimate} and \code{open_run} return a \link{run}. Tables are data frames, with the command's whole JSON in the attribute \code{json}.
That of \code{policy} has a row for each measure and arm: baseline, policy or effect. \code{report} and \code{find_tool} return a path, and the rest the JSON as a list.
}
\examples{
\dontrun{
new_model("bus")
fit <- estimate("bus/model.toml", data = read.csv("bus/data.csv"), seed = 1)
policy(fit, "quarter_off")
}
}
