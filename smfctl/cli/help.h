/* --help, made from the tables of commands and options. */
#pragma once

#include "smfctl/cli/command.h"

#include <stdio.h>

/* The commands of one noun, or all if it is NULL. */
void help_overview(FILE *out, const char *noun);
void help_command(FILE *out, const struct command *command);

/* "session show". Returned by value, so that it can be a printf() argument. */
struct help_name {
    char text[48];
} help_name(const struct command *command);
