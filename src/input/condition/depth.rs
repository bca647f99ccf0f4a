//! Refuses SQL that is too deep to plan.
//!
//! A chain such as `a OR b OR c` is a tree as deep as it is long. Planning follows it by recursion,
//! in a time that grows with its square, so it is measured before it is parsed.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};

use crate::error::{Result, refuse};

const DEEPEST: usize = 2000;

/// The chains that are open within one pair of brackets.
#[derive(Default)]
struct Chains {
    /// Queries and tables that are combined, as by UNION and JOIN.
    tables: usize,
    /// The ANDs and ORs of one item of a list.
    conditions: usize,
    /// The other operators of one condition.
    operators: usize,
    longest: usize,
    /// The depth of the deepest brackets within these.
    inner: usize,
}

impl Chains {
    fn take(&mut self, token: &Token) {
        use Keyword::{AND, ELSE, EXCEPT, INTERSECT, IS, JOIN, OR, SELECT, THEN, UNION, WHEN};
        match token {
            Token::Word(word) => match word.keyword {
                UNION | EXCEPT | INTERSECT | JOIN => self.tables += 1,
                AND | OR => (self.conditions, self.operators) = (self.conditions + 1, 0),
                SELECT | WHEN | THEN | ELSE => (self.conditions, self.operators) = (0, 0),
                IS => self.operators += 1,
                _ => {}
            },
            Token::Comma => (self.conditions, self.operators) = (0, 0),
            Token::SemiColon => *self = Self::default(),
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Period => {}
            _ => self.operators += 1,
        }
        self.longest = self
            .longest
            .max(self.tables)
            .max(self.conditions)
            .max(self.operators);
    }

    fn depth(&self) -> usize {
        self.longest + self.inner
    }
}

/// Fails if a text is too deep. `name` says what it is. One that is no SQL is left to the parser.
pub fn check_depth(name: &str, text: &str) -> Result<()> {
    let tokens = Tokenizer::new(&GenericDialect, text)
        .tokenize()
        .unwrap_or_default();
    let mut outer: Vec<Chains> = Vec::new();
    let mut open = Chains::default();
    for token in &tokens {
        match token {
            Token::LParen => outer.push(std::mem::take(&mut open)),
            Token::RParen => {
                let depth = open.depth();
                open = outer.pop().unwrap_or_default();
                open.inner = open.inner.max(depth);
            }
            _ => open.take(token),
        }
        if open.depth() > DEEPEST {
            refuse!(
                "{name} has over the limit of {DEEPEST} ANDs and ORs, or other operators, in a row; list values with IN, or join a table of them"
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_chains_are_refused_and_long_lists_are_not() {
        let passes = |item: &str, between: &str, items: usize| {
            check_depth("it", &vec![item; items].join(between)).is_ok()
        };
        for (item, between) in [
            ("a = 1", " OR "),
            ("t.a", "+"),
            ("SELECT 1, 2", " UNION ALL "),
        ] {
            assert!(
                passes(item, between, DEEPEST + 1) && !passes(item, between, DEEPEST + 2),
                "{between}"
            );
        }
        for (item, between) in [
            ("(-1, 'a' || 'b')", ","),
            ("WHEN a = 1 OR b THEN -1", " "),
            ("SELECT 1 UNION SELECT 2", ";"),
        ] {
            assert!(passes(item, between, 5 * DEEPEST), "{item}");
        }
    }
}
