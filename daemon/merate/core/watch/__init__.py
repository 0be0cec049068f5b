"""The alerts: what is normal for each station, and who is to blame when it is not."""
