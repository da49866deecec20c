"""After a p2 fit: its variance parameters, and predictions and draws over its effects."""
