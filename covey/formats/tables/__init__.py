"""Tables of events, as spreadsheets and databases write them."""
