"""What a site's dates and years show together: transitions, lasting change, fires, controls."""
