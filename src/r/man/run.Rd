\name{run}
\alias{run}
\alias{draws}
\alias{policy_draws}
\alias{open_report}
\alias{confint.bayesdp_run}
\alias{plot.bayesdp_run}
\title{Read a Run}
\description{
\code{summary} gives the tool's table of parameters, \code{coef} their posterior means, \code{confint} central posterior intervals, and \code{plot} trace plots.
\code{posterior::as_draws} takes a run too.
}
\usage{
draws(run)
policy_draws(run, name)
open_report(run)
\method{confint}{bayesdp_run}(object, parm, level = 0.9, ...)
\method{plot}{bayesdp_run}(x, parameters = names(coef(x)), ...)
}
\arguments{
\item{run, object, x}{A run, from \code{\link{estimate}} or \code{\link{open_run}}.}
\item{name}{A policy that has been run.}
\item{parm, parameters}{Which parameters; by default all.}
\item{level}{The interval's probability. The default is that of the tool's own tables.}
\item{...}{For \code{plot}, passed to \code{matplot}.}
}
\value{
\code{draws} has a column for each parameter, and \code{.chain} and \code{.iteration}. \code{policy_draws} has a row for each draw, period and measure.
}
