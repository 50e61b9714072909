"""`gyrelab solve`: one search on one problem."""
