"""Methods: from counts to a statistic and the regions detected."""
