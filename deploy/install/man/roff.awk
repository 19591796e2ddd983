# Turns the Markdown that docs/ uses into man(7). A table becomes a tagged list, since its cells
# are sentences, which tbl(1) sets badly in 80 columns.

function literal(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    return text
}

function inline(text,    parts, count, i, out) {
    gsub(/\]\([^)]*\)/, "\001", text)
    while (match(text, /!?\[[^][]*\001/))
        text = substr(text, 1, RSTART - 1) substr(text, RSTART + 1, RLENGTH - 2) \
               substr(text, RSTART + RLENGTH)
    gsub(/\001/, "", text)
    gsub(/`/, "\002`", text)
    count = split(text, parts, "\002")
    for (i = 1; i <= count; i++) {
        if (sub(/^`/, "", parts[i])) {
            bold = !bold
            out = out (bold ? "\\fB" : "\\fR")
        }
        if (!bold)
            gsub(/\*/, "", parts[i])
        out = out literal(parts[i])
    }
    return out
}

# A line that starts with a dot or a quote would be a request.
function put(text) {
    print (text ~ /^[.']/ ? "\\&" : "") text
}

function start(request) {
    if (request != ".PP" || !headed)
        print request
    headed = 0
    in_paragraph = 1
}

function cells(line, into) {
    gsub(/^\| *| *\|$/, "", line)
    return split(line, into, / *\| */)
}

function row(line,    cell, count, i, first) {
    count = cells(line, cell)
    start(".TP")
    put(cell[1] == "" ? "\\&" : inline(cell[1]))
    first = 1
    for (i = 2; i <= count; i++) {
        if (cell[i] == "")
            continue
        if (!first)
            print ".br"
        first = 0
        put((count > 2 && titles[i] != "Meaning" ? inline(titles[i]) ": " : "") inline(cell[i]))
    }
    in_paragraph = 0
}

/^```/ {
    if ((in_code = !in_code))
        start(".PP")
    print in_code ? ".RS 4\n.nf" : ".fi\n.RE"
    in_paragraph = 0
    next
}
in_code { put(literal($0)); next }
!/^\|/ { in_table = 0 }
/^$/ { in_paragraph = 0; next }
/^!\[/ { next }
/^##+ / {
    title = substr($0, index($0, " ") + 1)
    gsub(/[`"]/, "", title)
    print /^## / ? ".SH " toupper(title) : ".SS \"" literal(title) "\""
    headed = 1
    in_paragraph = 0
    next
}
/^\|/ && !in_table {
    in_table = 1
    split("", titles)
    if (cells($0, titles) == 2 && titles[2] != "") {
        start(".PP")
        put("\\fI" inline(titles[1] (titles[2] == "Meaning" ? "" : " / " titles[2])) "\\fR")
    }
    next
}
/^\|-/ { next }
/^\|/ { row($0); next }
/^- / { start(".IP \\(bu 2"); put(inline(substr($0, 3))); next }
/^[0-9]+\. / { start(".IP " $1 " 4"); put(inline(substr($0, length($1) + 2))); next }
{
    if (!in_paragraph)
        start(".PP")
    sub(/^ +/, "")
    put(inline($0))
}
