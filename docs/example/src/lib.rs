pub fn price(weight: u32, is_member: bool, is_express: bool) -> u32 {
    let mut rate = 5;
    if is_member {
        rate = 0;
    }
    if is_express {
        return 100 / rate + weight;
    }
    rate * weight
}

/// These two tests run every line and take every branch, and still miss a division by zero.
#[cfg(test)]
mod tests {
    use super::price;

    #[test]
    fn members_ship_for_free() {
        assert_eq!(price(2, true, false), 0);
    }

    #[test]
    fn express_costs_more() {
        assert_eq!(price(2, false, true), 22);
    }
}
