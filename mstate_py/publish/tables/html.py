"""A table as HTML. Its styles are inline, so they survive a notebook, an email or a paste."""

from .sheet import WIDEST_STUB, Sheet

_TEMPLATE = """\
{% set cell = "padding:0.2em 0.7em;background:none;font-weight:normal;" %}
{% set rule = "border-bottom:1px solid;" %}
<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">
<table style="border-collapse:collapse;font-variant-numeric:tabular-nums;line-height:1.3">
{% if sheet.title %}
<caption style="caption-side:top;text-align:left;font-weight:bold;color:inherit;\
padding:0.4em 0">{{ sheet.title }}</caption>
{% endif %}
<thead style="border-top:2px solid;{{ rule }}">
{% if sheet.has_spanners %}
<tr><td></td>
{% for spanner, columns in sheet.spans %}
{% if spanner %}
<th scope="colgroup" colspan="{{ columns | length }}" style="padding:0.3em 0.7em 0;\
text-align:center;vertical-align:bottom"><div style="{{ rule }}padding-bottom:0.2em">\
{{ spanner }}</div></th>
{% else %}
<td colspan="{{ columns | length }}"></td>
{% endif %}
{% endfor %}
</tr>
{% endif %}
<tr><th scope="col" style="padding:0.3em 0.7em;text-align:left">{{ sheet.stub }}</th>
{% for heading in sheet.headings %}
<th scope="col" style="padding:0.3em 0.7em;text-align:center">{{ heading.text }}</th>
{% endfor %}
</tr>
</thead>
<tbody style="border-bottom:2px solid">
{% for row in sheet.rows %}
<tr style="background:none"><th scope="row" style="{{ cell }}text-align:left\
{{ ';white-space:nowrap' if row.label | length <= widest }}\
{{ ';padding-left:1.9em' if row.is_inside }}">{{ row.label }}</th>
{% for text in row.cells %}
<td style="{{ cell }}text-align:center;white-space:nowrap">{{ text }}</td>
{% endfor %}
</tr>
{% endfor %}
</tbody>
{% if sheet.notes %}
<tfoot><tr><td colspan="{{ sheet.headings | length + 1 }}" style="padding:0.4em 0;\
text-align:left;font-size:0.85em"><div style="width:0;min-width:100%">\
{{ sheet.notes | join(" ") }}</div></td></tr></tfoot>
{% endif %}
</table>
</div>
"""


def as_html(sheet: Sheet) -> str:
    """Return one table. It is ASCII, so it reads the same in a page of any encoding."""
    from jinja2 import Environment

    template = Environment(autoescape=True, trim_blocks=True).from_string(_TEMPLATE)
    page = template.render(sheet=sheet, widest=WIDEST_STUB)
    return page.encode("ascii", "xmlcharrefreplace").decode() + "\n"
