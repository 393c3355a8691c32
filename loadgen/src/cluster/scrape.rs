//! Reads the servers' metrics.

/// The sum of the series of `metric` in Prometheus text, or of those that have `labels`.
pub fn sum(text: &str, metric: &str, labels: &[(&str, &str)]) -> u64 {
    let escape = |value: &str| value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let labels =
        Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))));
    let series = text.lines().filter_map(|line| line.strip_prefix(metric));
    let series = series
        .filter(|rest| rest.starts_with(['{', ' ']) && labels.iter().all(|it| rest.contains(it)));
    series.filter_map(|rest| rest.rsplit(' ').next()?.parse::<f64>().ok()).sum::<f64>() as u64
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_named_metric_and_federation_are_summed() {
        let text = "# HELP imp_objects Live objects\n\
                    imp_objects{class=\"A\",federation=\"Urban\"} 2\n\
                    imp_objects{class=\"B\",federation=\"Urban\"} 3e1\n\
                    imp_objects{class=\"A\",federation=\"Urban 2\"} 400\n\
                    imp_objects_total 5000\n";
        assert_eq!(super::sum(text, "imp_objects", &[("federation", "Urban")]), 32);
        assert_eq!(super::sum(text, "imp_objects_total", &[]), 5000);
    }
}
