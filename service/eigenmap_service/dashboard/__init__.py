"""The live map at `/`: plain ES modules in static/, and the routes that serve them."""
