"""The Gaussian solver for crossed levels, multiple membership and structured level-1 errors."""
