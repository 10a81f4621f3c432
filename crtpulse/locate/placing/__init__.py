"""From pings to places with honest ellipses, and what the pings tell of the site."""
