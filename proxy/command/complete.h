/* Completion for shells, from the table of verbs and from a running proxy. */
#pragma once

/* 'words' are a command line without the program's name, up to a NULL. Prints
 * what the last may become, one a line. Where that is a file, or anything at
 * all, it prints nothing. 'commands' and 'options' are the program's own. */
void complete_print(char *const *words, const char *const *commands,
                    const char *const *options);
