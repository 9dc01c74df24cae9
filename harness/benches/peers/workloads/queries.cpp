// As many tests as the variable TESTS says. Each runs its own mix of SQL, so that many DUAs have a
// set of tests that no other has.
#include <gtest/gtest.h>

#include <cstdlib>
#include <random>
#include <string>

#include "sqlite3.h"

static const char *const FORMS[] = {
    "(@ + @)", "(@ * @)", "(@ || @)", "(@ < @)", "(@ AND @)", "(@ LIKE @)", "(@ IN (@, @))", "abs(@)",
    "hex(@)", "upper(@)", "length(@)", "round(@)", "coalesce(@, @)", "substr(@, 2)", "max(@, @)",
    "CAST(@ AS TEXT)", "CASE WHEN @ THEN @ ELSE @ END", "(SELECT @)", "quote(@)", "trim(@)"};
static const char *const VALUES[] = {"0", "7", "-3", "2.5", "'text'", "NULL", "x'ff'"};

static std::string expression(std::mt19937 &random, int depth) {
    if (depth == 0)
        return VALUES[random() % std::size(VALUES)];
    std::string text;
    for (const char *at = FORMS[random() % std::size(FORMS)]; *at; at++)
        text += *at == '@' ? expression(random, depth - 1) : std::string(1, *at);
    return text;
}

struct Query : testing::TestWithParam<int> {
    static inline sqlite3 *database;
    static void SetUpTestSuite() { sqlite3_open(":memory:", &database); }
};

TEST_P(Query, Runs) {
    std::mt19937 random(GetParam());
    std::string query = "SELECT " + expression(random, 2);
    EXPECT_EQ(sqlite3_exec(database, query.c_str(), nullptr, nullptr, nullptr), SQLITE_OK) << query;
}

INSTANTIATE_TEST_SUITE_P(Many, Query, testing::Range(0, std::atoi(std::getenv("TESTS"))));
