"""Present a finished run: the page, the workbook and the GIS files."""
