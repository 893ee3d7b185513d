# shellcheck shell=bash
# Completion for halvisor and halvisor-agent, which find the words themselves.

_halvisor()
{
    local words cword word typed=()
    _get_comp_words_by_ref -n =: words cword
    for word in "${words[@]:0:cword+1}"; do
        # Undoes the usual quoting, and evaluates nothing.
        word=${word/#\~\//$HOME/}
        word=${word#[\"\']}
        word=${word%[\"\']}
        typed+=("${word//\\/}")
    done

    # Readline replaces only what follows the last colon or equals sign.
    local kept=${typed[cword]%"${typed[cword]##*[=:]}"}
    COMPREPLY=()
    while IFS= read -r word; do
        if [[ ${words[cword]} == [\"\']* ]]; then
            # In quotes, where there is no one way to escape.
            [[ $word != *[\"\'\`\$\\!]* ]] || continue
        else
            printf -v word %q "${word#"$kept"}"
        fi
        COMPREPLY+=("$word")
    done < <("${typed[0]}" complete "${typed[@]:1}" 2>/dev/null)
} && complete -o default -F _halvisor halvisor halvisor-agent
