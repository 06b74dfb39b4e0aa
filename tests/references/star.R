# Exports the demo's Tennessee STAR extract from mlmRev. Run from the project's root.
data(star, package = "mlmRev")
first <- subset(star, gr == "1")
first$size <- ave(seq_len(nrow(first)), first$tch, FUN = length)
before <- subset(star, gr == "K", c(id, read))
first$pre <- before$read[match(first$id, before$id)]
first <- subset(first, !is.na(read) & !is.na(pre))
write.csv(with(first, data.frame(
  pupil = id, school = sch, class = tch, size = size, read = read,
  pre = round(as.vector(scale(pre)), 6), sex = sx, free_lunch = as.integer(ses == "F")
)), "flows/demo/star.csv", row.names = FALSE, quote = FALSE, na = "")
