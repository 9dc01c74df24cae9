pub struct Point {
    pub x: u32,
    pub y: u32,
}

pub fn walk(mut point: Point, step: Option<u32>, turn: fn(&mut Point)) -> u32 {
    let Some(step) = step else { return 0 };
    while point.x < step {
        match point.y {
            0 => turn(&mut point),
            1 | 2 => point.x += step,
            other => return other,
        }
    }
    let twice = |value: u32| value.wrapping_add(step);
    twice(point.x)
}
