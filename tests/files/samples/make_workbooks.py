"""Writes the workbooks beside it. Run it in this folder, with xlwt, odfpy and XlsxWriter."""

if __name__ == "__main__":
    import datetime

    import pandas as pd
    import xlsxwriter
    import xlwt

    table = pd.DataFrame({"id": [1, 2], "day": [datetime.date(2020, 1, 15)] * 2, "x": [1.5, None]})
    table.to_excel("plain.ods", index=False)

    for name in ("plain.xls", "error.xls"):
        book = xlwt.Workbook()
        sheet = book.add_sheet("data")
        for i, row in enumerate([["id", "x"], [1, 1.5], [2]]):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
        if name == "error.xls":
            sheet.row(2).set_cell_error(1, "#DIV/0!")
        book.save(name)

    for name, results in (("uncalculated.xlsx", (0, 0)), ("calculated.xlsx", (0, 2))):
        with xlsxwriter.Workbook(name) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["id", "x"])
            for i, result in enumerate(results, 1):
                sheet.write(i, 0, i)
                sheet.write_formula(i, 1, f"=2*A{i + 1}-2", None, result)
