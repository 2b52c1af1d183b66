import { notA } from "../errors.js";

// Each script hands the words up to the cursor to the program, so one that was saved never goes out of date.
// The answer is a line for each candidate, WORD TAB HELP, or else the one line ":files" or ":command".

/** What a completion script runs. Help does not show it, and saved scripts rely on it. */
export const COMPLETE = "__complete";

const BASH = `# Completion for tunnel, in bash.
_tunnel() {
  local words=() word previous=none
  # Bash splits a word at each = and :, so those are put together again.
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD}"; do
    if [[ \${#words[@]} -gt 0 && ($word == [=:] || $previous == [=:]) ]]; then
      words[\${#words[@]} - 1]+=$word
    else
      words+=("$word")
    fi
    previous=$word
  done
  COMPREPLY=()
  while IFS=$'\\t' read -r word _; do
    case $word in
      :files) compopt -o default 2>/dev/null ;;
      :command) COMPREPLY=($(compgen -c -- "\${words[\${#words[@]} - 1]}")) ;;
      *) COMPREPLY+=("$word") ;;
    esac
  done < <("\${COMP_WORDS[0]/#\\~/$HOME}" ${COMPLETE} "\${words[@]}" 2>/dev/null)
}
complete -F _tunnel tunnel
`;

const ZSH = `#compdef tunnel
_tunnel() {
  local -a lines=(\${(f)"$(\${~words[1]} ${COMPLETE} "\${(@Q)words[2,CURRENT-1]}" "\${(Q)PREFIX}" 2>/dev/null)"})
  compset -P 1 '--*='
  case $lines[1] in
    :files) _files ;;
    :command) _command_names -e ;;
    *) lines=(\${lines/$'\\t'/:}); _describe tunnel lines ;;
  esac
}
if [[ $funcstack[1] == _tunnel ]]; then
  _tunnel "$@"
else
  (( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
  compdef _tunnel tunnel
fi
`;

const FISH = `# Completion for tunnel, in fish.
function __tunnel_complete
    set -l words (commandline --tokenize --cut-at-cursor --current-process)
    set -l word (commandline --cut-at-cursor --current-token)
    set -l flag (string match --regex -- '^--[^=]*=' $word)
    set -l program (string replace --regex -- '^~' $HOME $words[1])
    for line in ($program ${COMPLETE} $words[2..] "$word" 2>/dev/null)
        switch $line
            case :files
                printf '%s\\n' "$flag"(__fish_complete_path (string replace --regex -- '^--[^=]*=' '' "$word"))
            case :command
                complete --do-complete "$word"
            case '*'
                printf '%s\\n' "$flag$line"
        end
    end
end
complete --command tunnel --no-files --arguments '(__tunnel_complete)'
`;

export const SCRIPTS: Record<string, string> = { bash: BASH, zsh: ZSH, fish: FISH };

export function scriptFor(shell: string): string {
  if (Object.hasOwn(SCRIPTS, shell)) return SCRIPTS[shell] as string;
  throw notA("a shell that has a script", shell, `use ${Object.keys(SCRIPTS).join(", ")}`);
}
