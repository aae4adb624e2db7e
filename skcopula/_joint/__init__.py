"""A fitted table: its columns, their codings and a copula. It scores, predicts and samples."""
