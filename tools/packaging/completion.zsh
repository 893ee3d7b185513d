#compdef halvisor halvisor-agent
# The programs find the words themselves.

local -a typed found
typed=("${(@Q)words[1,CURRENT-1]}" "${(Q)PREFIX}")
typed=("${(@)typed/#\~\//$HOME/}")
found=(${(f)"$($typed[1] complete "${(@)typed[2,-1]}" 2>/dev/null)"})
if (( $#found )); then
    compadd -a found
else
    _files
fi
