# A fault seen in the input.

# A stable name for programs. New codes may appear.
string code

# The cause and the fix, for people. The wording may change.
string message

# No seed is given while this holds.
bool blocking
