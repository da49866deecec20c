# Regenerates tests/models/reference_fits.json from the published data, with no code of p15models.
#
#     Rscript tests/reference/clogit_fits.R DATA > tests/models/reference_fits.json
#
# DATA is a folder with lazega/ and trade/. The script needs survival and foreign, which come with R.
# Each pair is a stratum of four alternatives, one for each state, so a conditional logit has the same likelihood.

library(survival)

folder <- commandArgs(trailingOnly = TRUE)[1]
if (is.na(folder)) stop("Give the folder that holds lazega/ and trade/.")

# ---- Data ----

lawyers <- read.table(
  file.path(folder, "lazega", "ELattr.dat"),
  col.names = c("id", "status", "gender", "office", "tenure", "age", "practice", "school")
)
advice <- as.matrix(read.table(file.path(folder, "lazega", "ELadv.dat")))
friendship <- as.matrix(read.table(file.path(folder, "lazega", "ELfriend.dat")))

gravity <- foreign::read.dta(file.path(folder, "trade", "Log of Gravity.dta"), convert.factors = FALSE)
countries <- sort(unique(gravity$s2_ex))

between_countries <- function(column) {
  values <- matrix(0, length(countries), length(countries))
  values[cbind(match(gravity$s2_ex, countries), match(gravity$s1_im, countries))] <- gravity[[column]]
  values
}
of_countries <- function(column) gravity[[column]][match(countries, gravity$s2_ex)]

volume <- between_countries("trade") + t(between_countries("trade"))
trade <- 1 * (volume > 0 & volume >= 0.01 * rowSums(volume))

# ---- Columns, each as a matrix over ordered pairs ----

sender <- function(x) outer(x, x, function(from, to) from)
receiver <- function(x) t(sender(x))
same <- function(x) 1 * outer(x, x, "==")
absdiff <- function(x) abs(outer(x, x, "-"))
constant <- function(A) matrix(1, nrow(A), ncol(A))

same_terms <- function(equation, columns) {
  setNames(lapply(lawyers[columns], same), sprintf("%s.same(%s)", equation, columns))
}

# An effect for each of some nodes, on one side.
node_effects <- function(side, label, nodes, n) {
  setNames(lapply(nodes, function(node) side(1 * (seq_len(n) == node))), paste0(label, nodes))
}

# ---- Fits ----

# A row for each state of each pair, with the statistics of the columns of eta and of r.
alternatives <- function(A, eta, r) {
  pairs <- which(upper.tri(A), arr.ind = TRUE)
  pair <- rep(seq_len(nrow(pairs)), each = 4)
  there <- pairs[pair, ]
  back <- there[, 2:1]
  forward <- rep(c(0, 1, 0, 1), nrow(pairs))
  backward <- rep(c(0, 0, 1, 1), nrow(pairs))
  statistics <- cbind(
    sapply(eta, function(W) forward * W[there] + backward * W[back]),
    sapply(r, function(V) forward * backward * V[there])
  )
  rows <- data.frame(pair, i = there[, 1], j = there[, 2], forward, backward, row.names = NULL)
  rows$chosen <- A[there] == forward & A[back] == backward
  rows$statistics <- statistics
  rows
}

conditional_logit <- function(rows) {
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
  clogit(chosen ~ statistics + strata(pair), rows, method = "breslow", control = control)
}

estimates <- function(fit, rows, shown) {
  at <- match(shown, colnames(rows$statistics))
  list(llf = fit$loglik[2], names = shown, params = coef(fit)[at], bse = sqrt(diag(vcov(fit)))[at])
}

# Sandwich errors with no small-sample factor. A pair's score is its statistics less their means.
robust_errors <- function(fit, rows) {
  weight <- exp(drop(rows$statistics %*% coef(fit)))
  chance <- weight / ave(weight, rows$pair, FUN = sum)
  scores <- rowsum((rows$chosen - chance) * rows$statistics, rows$pair)
  ends <- rows[rows$chosen, ]
  by_node <- rowsum(rbind(scores, scores), c(ends$i, ends$j))
  errors <- function(meat) sqrt(diag(vcov(fit) %*% meat %*% vcov(fit)))
  list(bse_hc0 = errors(crossprod(scores)), bse_dyadic = errors(crossprod(by_node) - crossprod(scores)))
}

p15 <- function(data, formula, A, eta = list(), r = list()) {
  rows <- alternatives(A, c(list(mu = constant(A)), eta), c(list(rho = constant(A)), r))
  fit <- conditional_logit(rows)
  c(list(data = data, formula = formula), estimates(fit, rows, colnames(rows$statistics)), robust_errors(fit, rows))
}

# A node that sends nothing, or receives nothing, has an effect of minus infinity, so those states are removed.
p1 <- function(data, formula, A, eta = list(), r = list()) {
  sends <- rowSums(A) > 0
  receives <- colSums(A) > 0
  effects <- c(
    node_effects(sender, "out", which(sends), nrow(A)),
    node_effects(receiver, "in", which(receives)[-1], nrow(A))
  )
  rows <- alternatives(A, c(effects, eta), c(list(rho = constant(A)), r))
  forward_is_possible <- !rows$forward | (sends[rows$i] & receives[rows$j])
  backward_is_possible <- !rows$backward | (sends[rows$j] & receives[rows$i])
  rows <- rows[forward_is_possible & backward_is_possible, ]
  common <- c(names(eta), "rho", names(r))
  c(list(data = data, model = "p1", formula = formula), estimates(conditional_logit(rows), rows, common))
}

age_and_tenure <- list(out.age = sender(lawyers$age), in.tenure = receiver(lawyers$tenure))
table_2 <- paste(
  "out ~ age; in ~ tenure;",
  "recip ~ same(status) + same(office) + same(practice) + same(gender) + same(school)"
)
table_2_recip <- same_terms("recip", c("status", "office", "practice", "gender", "school"))
office_and_practice <- same_terms("edge", c("office", "practice"))

fits <- list(
  advice_br = p15("lazega advice", "recip ~ 1", advice),
  advice_p15 = p15("lazega advice", table_2, advice, age_and_tenure, table_2_recip),
  friendship_p15 = p15("lazega friendship", table_2, friendship, age_and_tenure, table_2_recip),
  advice_edge = p15(
    "lazega advice",
    "out ~ age; in ~ tenure; edge ~ same(office) + same(practice) + absdiff(age); recip ~ same(status) + same(office)",
    advice,
    c(age_and_tenure, office_and_practice, list(`edge.absdiff(age)` = absdiff(lawyers$age))),
    same_terms("recip", c("status", "office"))
  ),
  trade_p15 = p15(
    "trade",
    "out ~ landlocked; in ~ log_gdp; recip ~ log_distance + border + language + colony + agreement",
    trade,
    list(out.landlocked = sender(of_countries("landl_ex")), in.log_gdp = receiver(of_countries("lypex"))),
    lapply(
      c(
        recip.log_distance = "ldist", recip.border = "border", recip.language = "comlang",
        recip.colony = "colony", recip.agreement = "comfrt"
      ),
      between_countries
    )
  ),
  advice_p1 = p1("lazega advice", "recip ~ 1", advice),
  advice_p1_edge = p1(
    "lazega advice",
    "edge ~ same(office) + same(practice); recip ~ same(status)",
    advice,
    office_and_practice,
    same_terms("recip", "status")
  )
)

# ---- JSON ----

json_member <- function(name, values) {
  digits <- if (name == "llf") "%.12g" else "%.10g"
  text <- paste(sprintf(if (is.character(values)) '"%s"' else digits, values), collapse = ", ")
  is_scalar <- name %in% c("data", "model", "formula", "llf")
  sprintf(if (is_scalar) '  "%s": %s' else '  "%s": [%s]', name, text)
}

json_fit <- function(name, fit) {
  sprintf(' "%s": {\n%s\n }', name, paste(mapply(json_member, names(fit), fit), collapse = ",\n"))
}

cat(sprintf("{\n%s\n}\n", paste(mapply(json_fit, names(fits), fits), collapse = ",\n")))
