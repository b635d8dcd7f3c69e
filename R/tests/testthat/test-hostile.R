# Whatever a file holds, its names and constants stay text. Running any of these would make a file MARK.
pieces <- c(
  strsplit("\"'()[]{}\\#~^+*:,; ", "")[[1]], "all_attributes()", "_column0_", "r\"(", "%in%",
  "\") + I(open('MARK', 'w') and t) + I(arm == \"", "') + I(file.create(\"MARK\")) + I(arm == '",
  ") + I(file.create('MARK')"
)

hostile_text <- function(place) {
  paste0("z", paste(sample(pieces, sample(3, 1), replace = TRUE), collapse = ""), place)
}

planned_trial <- function(path, site, attribute, level) {
  lines <- sprintf("`%s` ~ Covariate()\narm ~ Categorical([0, 1])\n`%s` ~ Paired([1, 2])", site, attribute)
  writeLines(lines, "design.art")
  trial <- art_experiment(path, art_load("design.art"), seed = 1)
  formula <- eval(bquote(y ~ (arm + I(.(as.name(site)) == .(level))) * all_attributes()))
  art_plan(trial, formula, list(16), target = "arm", n_resamples = 39)
  art_assign_batch(trial, stats::setNames(data.frame(1:16, c(level, "other")), c("unit", site)))
  art_record_batch(trial, data.frame(unit = 1:16, y = c(1, 0, 0, 1, 1, 1, 0, 1)))
  trial
}

# As anyone can who has the file.
forge <- function(path, formula) {
  python <- reticulate::py_run_string(local = TRUE, "
def forge(path, formula):
    import json, sqlite3
    from artstat.live.plan import plan_fingerprint
    file = sqlite3.connect(path, isolation_level=None)
    query = 'SELECT experiment.fingerprint, settings FROM experiment, plan'
    design, settings = file.execute(query).fetchone()
    settings = json.dumps(json.loads(settings) | {'formula': formula})
    forged = settings, plan_fingerprint(settings, design)
    file.execute('UPDATE plan SET settings = ?, fingerprint = ?', forged)
    file.close()
")
  python$forge(normalizePath(path), formula)
}

test_that("hostile names and constants give the look that plain ones give", {
  withr::local_dir(withr::local_tempdir())
  withr::local_seed(29)
  look_at <- function(...) art_look(planned_trial(...))$tidy
  plain <- look_at("plain.db", "site", "colour", "north")
  expect_gt(plain$statistic, 0)
  for (case in 1:15) {
    texts <- vapply(1:3, hostile_text, "")
    expect_identical(look_at(paste0(case, ".db"), texts[1], texts[2], texts[3]), plain)
  }
  expect_false(file.exists("MARK"))
})

test_that("a forged plan is not run, and is not offered as advice", {
  withr::local_dir(withr::local_tempdir())
  trial <- planned_trial("trial.db", "site", "\") + I(open('MARK', 'w') and t) + I(arm == \"", "north")
  for (term in c("I(open('MARK', 'w'))", "file.create('MARK')", "I('file.create'('MARK'))")) {
    forge("trial.db", paste("y ~ arm +", term))
    expect_error(art_look(trial), "would not have stored", class = "artstat_data_error")
    expect_error(art_report(y ~ arm, trial, path = "r.html"), "would not have stored")
    expect_identical(nrow(as.data.frame(trial)), 16L)
  }
  # Python reads three texts here, and R would read a call between two.
  forge("trial.db", r"-{y ~ arm + I(site == r"(" + ')" + file.create("MARK") + r"(' + ")")}-")
  expect_error(art_report(y ~ arm, trial, path = "r.html"), "Give no formula")
  forge("trial.db", "y ~ arm + I(site == \"all_attributes()\")")
  expect_s3_class(art_look(trial), "art_sequential")
  expect_false(file.exists("MARK"))
})

test_that("a cell is never read as a condition", {
  withr::local_dir(withr::local_tempdir())
  log <- transform(three_arm_log(), note = "file.create('MARK')")
  expect_error(art_test(y ~ arm, log, three_arms(), subset = unique(note)), "TRUE or FALSE")
  expect_false(file.exists("MARK"))
})

test_that("ids stay apart, and an export is CSV or nothing", {
  withr::local_dir(withr::local_tempdir())
  design <- art_design(school ~ Covariate(), arm ~ Quota(c("A", "B"), block = 2, cluster = school))
  trial <- art_experiment("trial.db", design)
  rows <- art_assign_batch(trial, data.frame(unit = 1:2, school = c("007", "7")))
  expect_identical(rows$school, c("007", "7"))
  expect_setequal(rows$arm, c("A", "B"))
  expect_error(art_export(trial, "log.xlsx"), "ends in .csv", class = "artstat_data_error")
})
