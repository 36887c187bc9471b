//! Plots with logarithmic axes, as SVG.

use std::ops::Range;

const SIDE: f64 = 320.0;
const MARGIN: f64 = 75.0;
const COLOURS: [&str; 4] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];

pub struct Axis {
    pub title: &'static str,
    /// Of ten, from one end to the other.
    pub powers: Range<i32>,
}

pub struct Series {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

pub struct Plot {
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// Its points are not joined, and it has lines where the two values are equal and a factor of two apart.
    pub is_scatter: bool,
}

impl Axis {
    fn place(&self, value: f64) -> f64 {
        SIDE * (value.log10() - f64::from(self.powers.start)) / self.powers.len() as f64
    }

    fn marks(&self) -> impl Iterator<Item = f64> {
        (self.powers.start..=self.powers.end).map(|power| 10_f64.powi(power))
    }
}

fn text(x: f64, y: f64, style: &str, words: &str) -> String {
    format!(r#"<text x="{x:.0}" y="{y:.0}" {style}>{words}</text>"#)
}

impl Plot {
    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (self.x.place(x), SIDE - self.y.place(y))
    }

    fn line(&self, points: &[(f64, f64)], style: &str) -> String {
        let points: Vec<_> =
            points.iter().map(|&point| self.place(point)).map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        format!(r#"<polyline points="{}" fill="none" {style}/>"#, points.join(" "))
    }

    fn elements(&self) -> Vec<String> {
        let (middle, grid) = (r#"text-anchor="middle""#, r##"stroke="#ddd""##);
        let [[left, right], [bottom, top]] =
            [&self.x, &self.y].map(|axis| [axis.powers.start, axis.powers.end].map(|power| 10_f64.powi(power)));
        let upright = format!(r#"{middle} transform="rotate(-90)""#);
        let mut all =
            vec![text(SIDE / 2.0, SIDE + 36.0, middle, self.x.title), text(-SIDE / 2.0, -56.0, &upright, self.y.title)];
        for x in self.x.marks() {
            all.extend([
                self.line(&[(x, bottom), (x, top)], grid),
                text(self.x.place(x), SIDE + 16.0, middle, &x.to_string()),
            ]);
        }
        for y in self.y.marks() {
            let label = text(-5.0, SIDE - self.y.place(y) + 4.0, r#"text-anchor="end""#, &y.to_string());
            all.extend([self.line(&[(left, y), (right, y)], grid), label]);
        }
        if self.is_scatter {
            let dashed = r##"stroke="#888" stroke-dasharray="4""##;
            all.push(self.line(&[(left, bottom), (right, top)], r##"stroke="#888""##));
            all.push(self.line(&[(left * 2.0, bottom), (right, top / 2.0)], dashed));
            all.push(self.line(&[(left, bottom * 2.0), (right / 2.0, top)], dashed));
        }
        for ((series, colour), row) in self.series.iter().zip(COLOURS.iter().cycle()).zip(0..) {
            let fill = format!(r#"fill="{colour}""#);
            all.push(text(
                SIDE - 6.0,
                SIDE - 8.0 - 15.0 * f64::from(row),
                &format!(r#"{fill} text-anchor="end""#),
                &series.name,
            ));
            all.extend((!self.is_scatter).then(|| self.line(&series.points, &format!(r#"stroke="{colour}""#))));
            let places = series.points.iter().map(|&point| self.place(point));
            all.extend(places.map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" {fill}/>"#)));
        }
        all
    }
}

/// Side by side.
pub fn svg(plots: &[Plot]) -> String {
    let (width, height) = (SIDE + MARGIN + 30.0, SIDE + MARGIN);
    let group = |(plot, place): (&Plot, i32)| {
        format!(
            "<g transform=\"translate({},25)\">\n{}\n</g>\n",
            MARGIN + width * f64::from(place),
            plot.elements().join("\n")
        )
    };
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{}\" height=\"{height}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
        width * plots.len() as f64,
        plots.iter().zip(0..).map(group).collect::<String>()
    )
}
