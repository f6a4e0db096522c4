"""Present results: tables, plots, and a self-contained HTML page of one run or several."""
