"""The files of forecast hubs: their rules, submissions to them, and other teams' forecasts."""
