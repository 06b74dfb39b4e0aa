"""Missing data: multiple imputation, and fits that are pooled over the imputations."""
