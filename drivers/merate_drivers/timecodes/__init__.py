"""The amplitude time codes of DCF77, MSF, WWVB and JJY: from pulse widths to minutes that agree."""
