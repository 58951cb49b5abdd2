"""First orders under packs and minimum orders."""
