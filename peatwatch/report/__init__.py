"""What people and other tools read: the page, the workbook, GIS files."""
