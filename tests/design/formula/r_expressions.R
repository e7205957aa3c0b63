# Makes r_expressions.json, R's answers for test_r_semantics.py. From this folder:
#   Rscript r_expressions.R
# Needs jsonlite. The frame is invented, with ties, halves, zeros and negative values.

library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))  # the labels sort alike in every locale

frame <- data.frame(
  a = c(7, -3, 12, 0, 5, 2, -8, 9, 4, 1, 6, 3),
  b = c(2, 5, -4, 3, 5, 1, 2, -1, 0, 3, 2, 4),
  k = c(3, 2, 1, 2, 0, 1, 3, 2, 4, 0, 1, -2),
  x = c(0.15, 0.25, 0.35, 2.5, -1.5, 2.675, 1.005, 1250, -0.45, 0.5, 14.85, 1000),
  age = c(23, 40, 35, 61, 40, 58, 29, 72, 45, 20, 66, 51),
  flag = c(TRUE, FALSE, TRUE, TRUE, FALSE, FALSE, TRUE, FALSE, TRUE, FALSE, FALSE, TRUE),
  g = c("north", "east", "west", "east", "north", "west", "west", "east", "north", "east",
        "west", "north"),
  f = factor(c("mid", "low", "high", "low", "mid", "high", "mid", "low", "low", "high", "mid",
               "high"), levels = c("low", "mid", "high")),
  day = as.Date("2020-01-15") + c(0, 3, 16, 17, 40, 90, -20, 5, 200, 16, 31, 365)
)
frame$o <- as.ordered(frame$f)
frame$gap <- ordered(frame$f, c("none", "low", "some", "mid", "high"))  # two levels have no rows

lines <- function(text) Filter(nzchar, trimws(strsplit(text, "\n")[[1]]))
every <- function(template, ...) {
  do.call(sprintf, c(template, expand.grid(..., stringsAsFactors = FALSE)))
}

# Operators: every pair, on columns, and on single numbers where ':' needs them.
binary <- c("^", "%%", "%/%", "%in%", "*", "/", "+", "-", "<", "<=", ">", ">=", "==", "!=",
            "&", "|")
unary <- c("-", "+", "!")
operators <- c(
  every("a %s b %s k", binary, binary),
  every("%sa %s b", unary, binary),
  every("a %s %sb", binary, unary),
  every("a %s %sb %s k", c("^", "%%", "*", "+", "&"), c("-", "!"), c("^", "%/%", "*", "-", ">", "|")),
  every("%s %s a", unary, unary),
  every("7 %s 2:4", binary),
  every("2:7 %s 3", binary),
  every("%s2:3", unary),
  every("2:%s3", unary),
  lines('
    2 ** b ** 2
    -a ** 2
    10 * age %/% 10
    flag + age %in% 20:40
    !age %in% 20:40
    a %in% -3:2
    a %in% min(b):max(k)
    a %in% (1 + 1):(2 * 3)
    0.5:3
    x %% 0.1
    x %/% 0.1
    TRUE && FALSE || TRUE
    FALSE && FALSE | TRUE
    log(a) > 1 & b > 2
    log(a) > 1 | b > 2
    log(a) %in% 0
    ifelse(flag, a, NA) %in% c(7, NA)
    flag + flag
    1e2L + .5 + 5. + pi
    g == "east"
    g != c("east")
    g %in% c("east", "west")
    "east" %in% g
    f == "low"
    f == g
    o > "low"
    gap > "some"
    gap %in% c("none", "low")
    "mid" >= o
    o <= ordered(k %% 3, labels = c("low", "mid", "high"))
    factor(k) == 2
    factor(k) %in% 1:2
    factor(a > 2) == TRUE
    factor(a > 2) == "FALSE"
    day >= "2020-01-31"
    day - as.Date("2020-01-01")
    age - mean(age[flag == 1])
    age[a > 2 & b > 2]
    poly(age, 2, raw = TRUE) * b
    poly(age, 1) - b
  ')
)

elementwise <- c("abs", "asinh", "ceiling", "cos", "exp", "expm1", "floor", "log", "log10", "log1p",
                 "log2", "sign", "sin", "sqrt", "trunc", "round", "I", "as.numeric", "as.integer",
                 "as.logical", "as.character")
pooling <- c("min", "max", "sum", "range", "pmin", "pmax")
gappy <- "ifelse(a > 0, age, NA)"
functions <- c(
  every("%s(x)", elementwise),
  every("%s(x = a)", elementwise),
  every("%s(%s)", pooling, c("a", "age, 100", "a, b, k", "a > 2, TRUE", gappy)),
  every("%s(na.rm = TRUE, %s, 30)", pooling, gappy),
  every("%s(%s)", c("mean", "median", "sd"), c("x", "x = a > 2", gappy)),
  every("%s(%s, na.rm = TRUE)", c("mean", "median", "sd", "quantile"), gappy),
  every("%s(%s, TRUE)", c("median", "sd"), gappy),
  every("mean(x, %s)", c("0.1", "trim = 0.25", "0.5", "100", "-1", "tr = 0.2, na = TRUE", "b", "TRUE")),
  every("round(x, %s)", c("1", "2", "-1", "-2", "digits = 1.6", "k", "20")),
  every("quantile(%s, 0:12 / 12, type = %d)", c("age", "x"), 1:9),
  every("quantile(1:100, c(0.07, 0.29, 0.545, 0.575), type = %d)", 1:9),
  every("cut(age, c(20, 40, 40.5, 60, 72), right = %s, include.lowest = %s)",
        c("TRUE", "FALSE"), c("TRUE", "FALSE")),
  lines('
    round(digits = 1, x)
    round(1:40 / 20, 1)
    round(seq(1.005, 1.2, 0.01), 2)
    round(-5:5 + 0.5)
    round(1:12 * 5, -1)
    log(age, 3)
    log(base = 2, x = age)
    log(age, b)
    floor(log(x, 10))
    age / max(age, 100)
    0.2 > mean(c(0.1, 0.2, 0.3))
    mean(ifelse(a > 0, age, NA), 0.2, TRUE)
    sd(a, b)
    sqrt(a, b)
    quantile(age)
    quantile(age, 0.3)
    quantile(probs = c(0.1, 0.9), x = age, names = FALSE)
    quantile(age, prob = 0.4)
    quantile(age, 0.4, FALSE, TRUE, 6)
    quantile(age, 50)
    quantile(ifelse(a > 0, age, NA))
    1:11 > quantile(1:11, 0.1 + 0.2)
    c(1, 2:4, c(5, 6))
    c(a, NULL, 100)
    c("u", "v")
    c(TRUE, FALSE)
    seq(5)
    seq(0)
    seq(c(4, 9, 2))
    seq(2, 6)
    seq(6, 2)
    seq(1.5, 4)
    seq(1, 10, 4)
    seq(10, 1, by = -3)
    seq(1, 10, -1)
    seq(3, 3, 0)
    seq(0, 1, 0.1)
    seq(0, 0.3, 0.1) <= 0.3
    seq(to = 4)
    seq(by = 2, to = 9, from = 2)
    seq(0, 1, length.out = 4)
    seq(0, 1, length = 3)
    seq(0, 1, len = 2.5)
    seq(0, 1, length.out = 1)
    seq(2, length.out = 3)
    seq(2, by = 0.5, length.out = 3)
    seq(to = 9, by = 2, length.out = 3)
    seq(to = 9, length.out = 3)
    seq(length.out = 3)
    seq(0, 1, 0.5, 3)
    seq(along.with = a)
    seq(0, 1, along.with = a)
    seq(min(age), max(age), by = 10)
    ifelse(a > 2, age, -1)
    ifelse(no = 0, yes = age, test = flag)
    ifelse(a, "some", "none")
    ifelse(log(a) > 1, 1, 0)
    ifelse(flag, a > 2, FALSE)
    ifelse(a > 2, g, "other")
    ifelse(a > 5, 2, ifelse(a > 0, 1, 0))
    scale(age)
    scale(age, FALSE)
    scale(age, scale = FALSE)
    scale(x = age, center = 40, scale = 10)
    scale(age, 1, 1)
    scale(age, center = 40)
    scale(age, !TRUE, !FALSE)
    scale(age, b)
    scale(ifelse(a > 0, age, NA))
    scale(poly(age, 2, raw = TRUE), c(1, 2))
    as.numeric(f)
    as.numeric(o)
    as.numeric(gap)
    as.numeric(as.factor(gap))
    as.numeric(factor(gap))
    interaction(gap, k %% 2)
    as.numeric(flag)
    as.numeric(day)
    as.numeric(factor(g))
    as.integer(factor(a))
    as.numeric(as.character(factor(a)))
    as.character(f)
    as.character(a > 2)
    as.Date("2020-02-29")
    as.Date(c("2020-02-29", "1969-12-31"))
    as.Date("01/02/2020", "%d/%m/%Y")
    as.Date(format = "%m/%d/%Y", x = "01/02/2020")
    as.Date(day)
    as.Date("yes")
    factor(a)
    factor(g)
    factor(x = f)
    factor(o)
    factor(o, ordered = FALSE)
    factor(k / 10 + b / 10)
    factor(g, c("west", "south", "north", "east"))
    factor(g, lev = c("west", "north", "east"), ordered = TRUE)
    factor(g, c("west", "west", "north", "east"))
    factor(g, labels = c("e", "n", "w"))
    factor(g, labels = "area")
    factor(g, labels = c("side", "top", "side"))
    factor(g, labels = c("e", "n"))
    factor(k, levels = 5:-2)
    factor(k %% 3, c(2, 0, 1), c("two", "none", "one"))
    factor(a > 2, c(TRUE, FALSE), c("big", "small"))
    factor(flag, labels = c("off", "on"))
    factor(cut(age, c(0, 40, 40.5, 60, 99)))
    as.factor(cut(age, c(0, 40, 40.5, 60, 99)))
    as.factor(x = k)
    as.factor(g)
    ordered(x = g)
    ordered(g, c("west", "north", "east"), c("w", "n", "e"))
    ordered(g, labels = 3:1, levels = c("west", "north", "east"))
    C(f)
    C(f, contr.sum)
    C(f, contr = contr.helmert)
    relevel(f, "high")
    relevel(x = f, ref = 2)
    relevel(factor(k), ref = 2)
    relevel(factor(k), ref = "2")
    relevel(cut(age, c(0, 40, 40.5, 60, 99)), "(60,99]")
    relevel(f, "none")
    interaction(f, g)
    interaction(g, k %% 2, f, drop = TRUE)
    interaction(f, g, sep = "_", lex.order = TRUE)
    interaction(cut(age, c(30, 50, 99)), g)
    cut(age, 3)
    cut(age, 4, right = FALSE)
    cut(x, 2.7)
    cut(age, 1)
    cut(0 * age + 2, 3)
    cut(age, c(60, 0, 99, 40))
    cut(age, c(0, 40, 40, 99))
    cut(x, c(-Inf, 0, 0.25, 1234, Inf))
    cut(x, c(-2, 1000.1, 1000.2, 2000))
    cut(x, c(-2, 1.2345, 1234), dig.lab = 5)
    cut(age, c(0, 40, 40.5, 60, 99), labels = FALSE)
    cut(age, c(30, 50, 60), FALSE)
    cut(age, c(0, 40, 40.5, 99), c("young", "none", "old"))
    cut(age, c(0, 30, 60, 99), c("edge", "middle", "edge"))
    cut(age, c(0, 30, 60, 99), c("young", "old"))
    cut(age, c(20, 40, 72), NULL, TRUE, FALSE, 2, TRUE)
    cut(breaks = c(20, 40, 72), x = age, include = TRUE, ordered_result = TRUE)
    cut(age, quantile(age, 0:4 / 4), include.lowest = TRUE)
    cut(age, seq(10, 80, 10)) == "(30,40]"
    cut(age, c(-Inf, 40, Inf)) == "(40, Inf]"
    cut(age, c(0, 40, 60, 99), ordered = TRUE) > "(0,40]"
    cut(log(a), c(-1, 1, 3))
    as.numeric(cut(age, c(0, 40, 40.5, 60, 99)))
    poly(age)
    poly(age, 3)
    poly(x = age, degree = 2, simple = TRUE)
    poly(age, 3, raw = TRUE)
    poly(scale(age), 2)
    poly(age, a, degree = 2)
    poly(age, a, b, degree = 2, raw = TRUE)
    poly(k, 7)
    bs(age)
    bs(age, 5)
    bs(pmin(age, 45), 6)
    bs(pmin(age, 40), 6, degree = 2)
    bs(pmax(age, 45), 6)
    bs(x = age, df = 5, intercept = TRUE)
    bs(age, knots = c(50, 30), degree = 2)
    bs(age, NULL, 40, 1, TRUE, c(0, 100))
    bs(age, df = 6, knots = 40)
    bs(age, df = 4, Boundary.knots = c(90, 10))
    splines::bs(age, deg = 1, Boundary = range(age, 0))
  ')
)

# Our natural splines are other columns with the same span.
spans <- lines('
  ns(age)
  ns(age, 3)
  ns(x = age, df = 4, intercept = TRUE)
  ns(age, 2, intercept = TRUE)
  ns(age, knots = c(50, 30))
  ns(age, NULL, 40, TRUE, c(0, 100))
  ns(age, 3, Boundary.knots = c(30, 60))
  ns(age, knots = 45, Boundary.knots = quantile(age, c(0.1, 0.9)))
')

# The operators between covariates, every pair.
joining <- c("+", "-", "*", "/", ":", "%in%")
covariates <- c(
  every("a %s b %s k", joining, joining),
  every("(a + b) %s (k + x)", joining),
  every("(a + b + k)^2 %s x", joining),
  every("x %s (a + b + k)^2", joining),
  every("a * b * k - a %s b", joining),
  every("-a %s b + k", joining),
  every("a + b + k + -a %s b", joining),
  every("k + a %s 1", c("+", "-", "*", "/")),
  every("(1 + a) %s b", c("*", "/")),
  "(a + b:k)^2", "(a * b + k)^3", "a^2", "(a + b + 1)^2"
)

answer <- function(text) {
  value <- tryCatch(suppressWarnings(eval(str2lang(text), frame)), error = function(e) NULL)
  if (is.null(value)) return(list(kind = "error"))
  if (is.factor(value)) {
    kind <- if (is.ordered(value)) "ordered" else "factor"
    return(list(kind = kind, values = I(as.integer(value)), levels = I(levels(value))))
  }
  if (is.character(value)) return(list(kind = "text", values = I(value)))
  # A matrix is stored by column. NA and NaN become null, and infinities text.
  values <- as.list(as.numeric(value))
  values[is.infinite(value)] <- as.character(value[is.infinite(value)])
  values[is.na(value)] <- NA
  list(kind = if (is.logical(value)) "logical" else "number", values = values)
}

term_labels <- function(text) {
  tryCatch(I(attr(terms(as.formula(paste("~", text))), "term.labels")), error = function(e) "error")
}

json <- function(value) jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(15), na = "null")
section <- function(name, texts, evaluate) {
  entries <- vapply(unique(texts), function(text) paste0(json(text), ":", json(evaluate(text))), "")
  sprintf('"%s":{\n%s\n}', name, paste(entries, collapse = ",\n"))
}
sections <- c(
  paste0('"version":', json(R.version.string)),
  paste0('"frame":', json(as.list(frame))),
  section("operators", operators, answer),
  section("functions", functions, answer),
  section("spans", spans, answer),
  section("covariates", covariates, term_labels)
)
writeLines(c("{", paste(sections, collapse = ",\n"), "}"), "r_expressions.json")
