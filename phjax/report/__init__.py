"""What a report adds to a record's document: pictures, and evidence from the claims and the fit."""
