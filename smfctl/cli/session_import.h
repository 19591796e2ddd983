/* smfctl session create -f: checks the whole file, then creates its sessions, many at a time, and
 * prints them in the file's order. Flags fill the cells that the file leaves empty. */
#pragma once

#include "smfctl/cli/command.h"

enum exit_status session_import(struct invocation *invocation);
