/* The sub-commands. Each takes its name as argv[0], knows --help and returns the exit status. */
#pragma once

enum { EXIT_USAGE = 2 }; /* a wrong call or bad input */

int command_mount(int argc, char **argv);
int command_status(int argc, char **argv);
int command_top(int argc, char **argv);
int command_why(int argc, char **argv);
int command_warm(int argc, char **argv);
int command_pin(int argc, char **argv);
int command_unpin(int argc, char **argv);
int command_drop(int argc, char **argv);
int command_prefer(int argc, char **argv);
int command_reload(int argc, char **argv);
int command_record(int argc, char **argv);
int command_check(int argc, char **argv);
int command_plan(int argc, char **argv);
int command_sim(int argc, char **argv);
