# Writes tests/data/times.rds: R's own kinds of date and duration. Run from the project's root.
saveRDS(
  data.frame(
    y = c(1, 2),
    day = as.Date(c("2024-03-02", NA)),
    whole_day = structure(c(19784L, NA), class = "Date"),
    moment = as.POSIXct(c("2024-03-02 14:30:05", NA), tz = "Europe/Berlin"),
    seconds = as.difftime(c(90000, NA), units = "secs"),
    hours = as.difftime(c(25, NA), units = "hours")
  ),
  "tests/data/times.rds"
)
