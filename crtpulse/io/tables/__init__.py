"""Tables in and out: arrival times from CSV, and events to CSV and GeoJSON."""
