#[derive(Default)]
pub struct Quote {
    rate: u32,
}

impl Quote {
    pub fn price(&mut self, weight: u32, is_member: bool, is_express: bool) -> u32 {
        self.rate = 5;
        if is_member {
            self.rate = 0;
        }
        if is_express {
            return 100 / self.rate + weight;
        }
        self.rate * weight
    }
}

/// These two tests run every line and take every branch, and still miss a division by zero.
#[cfg(test)]
mod tests {
    use super::Quote;

    #[test]
    fn members_ship_for_free() {
        assert_eq!(Quote::default().price(2, true, false), 0);
    }

    #[test]
    fn express_costs_more() {
        assert_eq!(Quote::default().price(2, false, true), 22);
    }
}
