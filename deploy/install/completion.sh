# shellcheck shell=bash
# Bash completion for smfctl and upfd. Commands and options are read from --help, and names from
# the set, if it answers within a second.

# _weft_names NOUN KEY: the values of a key in the noun's list.
_weft_names() {
    local verb=list
    [[ $1 != set ]] || verb=show
    timeout 1 "$program" "${access[@]}" "$1" $verb -o json 2>/dev/null |
        grep -oP "^ {2}(\{| {4}).*?(?<= |\{)\"$2\": \"\K[\w./@-]+(?=\")" | head -n 1000
}

# _weft_candidates: what may stand at the cursor, one a line. Fails if that is a file.
_weft_candidates() {
    local help commands
    help=$("$program" "${words[@]:0:2}" --help 2>/dev/null)
    if [[ $previous =~ ^-[a-z-]+$ && $help =~ [\ ]$previous(,\ --[a-z-]+)?\ ([A-Z]+) ]]; then
        case $previous:${BASH_REMATCH[2]} in
        *:FILE) return 1 ;;
        *:FORMAT) printf '%s\n' text json ;;
        --dnn:*) _weft_names pool dnn ;;
        --group:*) _weft_names group name ;;
        --upf:*) _weft_names upf name ;;
        --smf:*) _weft_names set name ;;
        *:ID | *:SESSION) _weft_names session id ;;
        esac
    elif [[ $current == -* ]]; then
        grep -oP '^ +(-\w, )?\K--[a-z-]+' <<<"$help"
    elif commands=$(sed -n '/^Commands:/,/^$/s/^  //p' <<<"$help") && [[ $commands ]]; then
        cut -d' ' -f$((${#words[@]} + 1)) <<<"$commands"
    elif ((${#words[@]} <= 2)); then
        case ${help%%$'\n'*} in
        *FOLDER*) return 1 ;;
        *" create "*) ;;
        *"${words[*]} ID"*) _weft_names session id ;;
        *"${words[*]} [DNN]"*) _weft_names pool dnn ;;
        *"${words[*]} NAME"*) _weft_names "${words[0]}" name ;;
        esac
    fi
    return 0
}

_weft_complete() {
    local program=$1 current=$2 previous='' typed word words=() access=() candidates
    # Bash's own words are also cut at the colons of an endpoint.
    read -ra typed <<<"${COMP_LINE:0:COMP_POINT-${#current}}"
    local valued
    valued=" $("$program" --help | grep -oP '^ +\K(-\w, )?--[a-z-]+(?= [A-Z])' | tr ',\n' '  ')"
    for word in "${typed[@]:1}"; do
        if [[ $previous == --api || $previous == --keys ]]; then
            access+=("$previous" "$word")
        elif [[ $word == --api=* || $word == --keys=* ]]; then
            access+=("$word")
        elif [[ $word != -* && $word != help && $valued != *" ${previous:-none} "* &&
            (${#words[@]} -eq 0 || $previous != -*) ]]; then
            words+=("$word")
        fi
        previous=${word%=}
    done
    COMPREPLY=()
    if candidates=$(_weft_candidates); then
        # Not compgen -W, which would expand what the set says.
        while read -r word; do
            [[ ! $word || $word != "$current"* ]] || COMPREPLY+=("$word")
        done < <(sort -u <<<"$candidates")
    else
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -f -- "$current")
    fi
}

complete -F _weft_complete smfctl upfd
