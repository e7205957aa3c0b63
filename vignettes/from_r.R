# Calling ifsens from R, through reticulate.
#
#   RETICULATE_PYTHON=/path/to/python Rscript vignettes/from_r.R [table.csv]

library(reticulate)
ifsens <- import("ifsens")

# reticulate turns a logical NA into TRUE, and cannot pass an NA date. So logicals travel as
# numbers, and dates as text. Durations would lose their unit, and travel as days.
for_python <- function(data) {
  data[] <- lapply(data, function(column) {
    if (is.logical(column)) return(as.numeric(column))
    if (inherits(column, "Date")) return(format(column, "%Y-%m-%d"))
    if (inherits(column, "POSIXt")) return(format(column, "%Y-%m-%d %H:%M:%S"))
    if (inherits(column, "difftime")) return(as.numeric(column, units = "days"))
    column
  })
  data
}

fit <- function(formula, data, ...) ifsens$fit(deparse1(formula), for_python(data), ...)

# Older versions of reticulate do not recognise the data frames of pandas 3.
as_data_frame <- function(frame) {
  if (is.data.frame(frame)) return(frame)
  as.data.frame(lapply(frame$to_dict("list"), unlist))
}

# The LaLonde data, with a factor, a logical, a date and an integer, each of which has gaps.
men <- as_data_frame(ifsens$datasets$load_lalonde())
men$arm <- factor(men$treat, c(0, 1), c("control", "trained"))
men$race <- factor(ifelse(men$black == 1, "black", ifelse(men$hisp == 1, "hispanic", "other")))
men$wed <- men$married == 1
men$born <- as.Date("1976-07-01") - round(365.25 * men$age)
men$school <- as.integer(men$educ)
men$race[1:3] <- men$wed[4:6] <- men$born[7:9] <- men$school[10:12] <- NA

res <- fit(
  I(re78 > 0) ~ arm | race + wed + born + school + log1p(re75), men,
  gamma = c(0, 1), folds = 10, random_state = 1
)
cat(py_str(res$summary()), "\n")

table <- as_data_frame(res$to_frame())
print(table)
if (length(path <- commandArgs(trailingOnly = TRUE))) write.csv(table, path, row.names = FALSE)
