/* "PROGRAM -c FILE VERB ...", for each program that serves the verbs. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#define EXIT_USAGE 2

/* Whether a program's arguments have -c or --config. */
bool manage_command_is_meant(int argc, char **argv);

/* Takes all of the program's arguments, and returns its exit status. */
int manage_command_run(const char *program, int argc, char **argv);

/* Lists the verbs that start with the word 'first', or all if that is NULL. */
void manage_command_list(const char *first, FILE *);
